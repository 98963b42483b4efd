"""Findings as plain records, and their wording."""
