"""What the estimators share: their result, their records, their streams and their protocol."""
