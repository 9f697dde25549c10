"""What is learned across series, from the pooling sample, before any shard runs.

Shards only read the result, `parameters.PooledParameters`, so the split into shards cannot change a forecast. Arrays
in, arrays out.
"""
