"""How strategic agents turn what they observe into decisions."""
