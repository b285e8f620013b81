"""What is believed of a path that is only partly seen: the filter and the smoother."""
