"""The region's convex hull, by QuickFlex."""
