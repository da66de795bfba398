"""From a user's tables to checked observations and targets."""
