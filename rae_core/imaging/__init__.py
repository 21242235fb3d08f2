"""Operations on pixels: resampling, terrain, spectra, noise and the features that are correlated."""
