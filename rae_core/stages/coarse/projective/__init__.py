"""Homographies that points, putative matches or keypoints suggest. They only propose, and a vote judges them."""
