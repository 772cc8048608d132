"""What can be computed without sampling: spectral references and the time-stepped chain."""
