"""The likely cause of what is wrong with a well, and how much of the headline hangs on it."""
