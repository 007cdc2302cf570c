"""The engine runs a model's step function over time and over many members, fast.

It is the only package that knows about XLA, the compiler behind JAX. Its modules are:

- `members`, `blocks` and `programs`, which run a function of one member for many members, on all devices
- `timeloop`, `dynamics` and `convolution`, which advance one member through time and route its flow
- `loops`, `maths`, `random` and `sorting`, which are quicker forms of common operations
- `hardware` and `startup`, which choose the devices and set JAX up
- `compiled` and `cache`, which keep compiled programs from one process to the next
- `trees` and `lengths`, which handle nests of arrays and their sizes

A *member* is one set of parameter values. Code is *traced* when JAX calls it with placeholders for its arrays, in order
to compile or differentiate it.
"""
