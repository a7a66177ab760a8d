"""The web console: a page, and a gateway that passes its calls on to the gRPC API with the user's token."""
