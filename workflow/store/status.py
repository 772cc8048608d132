"""The values of `status`. They stand apart so that the analysis need not load the engine."""

NOT_RUN, DONE, FAILED = 0, 1, 2
