"""Fitting algorithms: arrays in, a result out. Private."""
