"""What listens where, when the scheduler is not on 127.0.0.1."""

import sys
import urllib.error
import urllib.request

import pytest

from workflow.clusters.scheduler import private_scheduler


@pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")
def test_only_tls_follows_the_host_and_http_serves_nothing():
    with private_scheduler("127.0.0.2") as client:
        scheduler = client.cluster.scheduler
        assert [each.listen_address[:16] for each in scheduler.listeners] == ["tls://127.0.0.2:"]
        assert scheduler.http_server.address == "127.0.0.1"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with pytest.raises(urllib.error.HTTPError, match="404") as refusal:
            direct.open(f"http://127.0.0.1:{scheduler.http_server.port}/json/identity.json")
        refusal.value.close()
