"""Whether a rig's newest photos are fit to be measured."""
