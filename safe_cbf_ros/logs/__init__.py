"""Bags and CSV files in and out, and their replay."""
