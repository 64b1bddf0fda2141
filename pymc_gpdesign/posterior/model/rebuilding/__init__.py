"""Rebuilding a model that holds its data as constants, so that it holds them as pm.Data."""
