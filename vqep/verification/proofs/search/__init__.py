"""The searches for evidence. Nothing here is trusted: the checker judges what they find."""
