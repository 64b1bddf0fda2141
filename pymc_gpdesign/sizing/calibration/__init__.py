"""Thresholds that hold the type I error rate."""
