"""Policies run against random demand and against recorded demand."""
