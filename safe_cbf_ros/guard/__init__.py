"""What goes out when inputs are late or wrong: timeouts, modes and the fallback."""
