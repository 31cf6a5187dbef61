"""The safety filter: `certificate/` judges a command, and `choice/` finds one."""
