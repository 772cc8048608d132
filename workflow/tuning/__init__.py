"""`dmc tune`: how often to reconfigure, and the cheapest way to a target error."""
