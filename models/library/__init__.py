"""The library for people: frames in, labelled frames out, on the kernel, estimators and solver of the service."""
