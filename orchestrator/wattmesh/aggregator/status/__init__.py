"""What the operator is shown: `status`, the page and its notices."""
