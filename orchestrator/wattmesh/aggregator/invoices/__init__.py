"""Numbered invoices: issuing them, and their PDF and e-mail."""
