"""Checks on each signal, which need no failure: is the machine abnormal, or is its sensor at fault?"""
