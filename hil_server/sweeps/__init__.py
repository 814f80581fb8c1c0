"""`hil sweep`: advisors by scenario keys by seeds, each against its control, with no log and no real car."""
