"""A picture and the keyframes to a step: outliers, pose, Ptctr and the landmarks' depths."""
