"""What several stages share: matching fragments, fitting a model to matches, and dense matching."""
