"""Stage 6: inliers, the model and its covariance."""
