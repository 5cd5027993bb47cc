"""The agent that runs on the Raspberry Pi at each rig."""
