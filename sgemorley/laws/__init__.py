"""The material laws and their tensors, with no mesh in them."""
