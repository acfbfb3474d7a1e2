"""The audit: it draws ordinary businesses, and holds the commands' answers to each other."""
