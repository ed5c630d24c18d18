"""What the models share: their equations, the Mesa base class, recording and subclassing."""
