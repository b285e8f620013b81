"""The renewal equation, solved in the time domain."""
