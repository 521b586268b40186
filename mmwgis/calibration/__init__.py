"""Compare predictions with a walk test, and fit the model to it."""
