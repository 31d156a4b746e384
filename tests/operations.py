"""Functions that between them use the operations of a page, and those of a policy file."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax


def integers(x, y):
    shifts = lax.shift_left(x, y), lax.shift_right_arithmetic(x, y), lax.shift_right_logical(x, y)
    narrow = [x.astype(kind) * 77 + 99 for kind in ("int8", "uint8", "int16", "uint16", "uint32")]
    logic = x & y, x | ~y, x ^ y, ~(x < y), x.astype(bool), x.astype("uint32") > 5
    return x * y, x + y, -x, x**3, lax.div(x, y), lax.rem(x, y), x // 7, shifts, narrow, logic


def exact_floats(x, y):
    rounded = jnp.round(x), lax.round(x), jnp.floor(x), x.astype(jnp.bfloat16), x.astype(int)
    bits = lax.bitcast_convert_type(x, jnp.int32)
    basic = x + y, x * y, x / y, x % y, jnp.sqrt(abs(x)), jnp.sign(x), jnp.isfinite(x / y)
    coarse = lax.reduce_precision(x, exponent_bits=8, mantissa_bits=7)
    return basic, rounded, coarse, bits, lax.bitcast_convert_type(bits ^ 1, jnp.float32)


def activations(x):
    names = "tanh gelu silu elu softplus sigmoid leaky_relu log_softmax logsumexp mish hard_swish"
    return [getattr(jax.nn, name)(x) for name in names.split()], nn.gelu(x, approximate=False)


def moves(x):
    padded = jnp.pad(x, ((1, 0), (0, 2), (0, 0)), constant_values=7)
    pieces = jnp.split(x, [1, 1], axis=1), jnp.unstack(x), jnp.stack([x, -x], 2)
    return x.T, x[::-1, 1:, ::2], padded, pieces, jnp.tile(x[0], 2), x + x[:, :1], x[:0] + 1


def axes(x):
    totals = [f(x, axis=(0, 2)) for f in (jnp.sum, jnp.prod, jnp.max, jnp.min)], (x > 0).any(1)
    running = jnp.cumsum(x, 1), lax.cummax(x, 0, reverse=True)
    order = x.argmax(1), x.argmin(), jnp.sort(x, 1), jnp.argsort(-x, 0), lax.top_k(x, 2)
    products = jnp.einsum("bij,bkj->bki", x, x), jnp.einsum("ijk,ilm->jmkl", x, x), x[0] @ x[1, 0]
    return totals, running, order, products


def indices(x, i):
    reads = x[i[0]], x[:, i], x[i, :, i], x.at[i].get(mode="fill", fill_value=-np.inf)
    writes = x.at[:, i[1]].set(0), x.at[i].add(1), x.at[i, 1].max(0, mode="clip")
    windows = (
        lax.dynamic_slice(x, i[:3], (1, 2, 2)),
        lax.dynamic_update_slice(x, x[:1, :2] * 2, i[1:]),
    )
    return reads, writes, windows, jax.vmap(lambda row, j: row[j])(x, i[:2]), jnp.roll(x, i[2])


def control(x, i):
    branches = [jnp.negative, jnp.abs, jnp.zeros_like]
    chosen = (
        [lax.switch(j, branches, x) for j in i],
        jax.vmap(lambda j: lax.switch(j, branches, x))(i),
    )
    swapped = lax.while_loop(lambda c: c[0] < i[2], lambda c: (c[0] + 1, c[2], c[1]), (0, x, -x))
    scanned = lax.scan(lambda c, row: (c + row * i[0], (c, row.sum())), x[0], x, reverse=True)
    by_platform = lax.platform_dependent(x, cuda=jnp.sin, default=jnp.negative)
    searched = jnp.searchsorted(jnp.arange(-2.0, 2), x[0])
    return chosen, swapped, scanned, by_platform, searched, jax.checkpoint(jnp.abs)(x)


def windows(x):
    layers = [
        nn.Conv(4, 2),
        nn.Conv(10, 2, strides=2, padding=2, feature_group_count=5, kernel_dilation=2),
        nn.Conv(2, (2, 2), padding="CIRCULAR"),
        nn.ConvTranspose(3, 2, strides=2),
    ]
    convolved = [layer.apply(weights(layer, x), x) for layer in layers]
    return convolved, nn.max_pool(x, (2,), (2,), "SAME"), nn.avg_pool(x, (2, 2))


def layers(x):
    plain = nn.LayerNorm(), nn.RMSNorm(), nn.GroupNorm(5), nn.MultiHeadAttention(1), nn.PReLU()
    recurrent = nn.RNN(nn.GRUCell(4)), nn.RNN(nn.OptimizedLSTMCell(4))
    embedded = nn.Embed(3, 5).apply({"params": {"embedding": BLOCK[0]}}, (x > 0) * 2)
    return [layer.apply(weights(layer, x), x) for layer in plain + recurrent], embedded


def weights(layer, *inputs):
    rng, shapes = np.random.default_rng(0), jax.eval_shape(layer.init, jax.random.key(0), *inputs)
    return jax.tree.map(lambda leaf: np.float32(rng.normal(0, 0.5, leaf.shape)), shapes)


KEYS = jax.random.split(jax.random.key(5))


def random_bits(i):
    key = jax.random.fold_in(jax.random.key(i[1]), i[2])
    keys = jnp.concatenate([jax.random.split(key, 3), KEYS])
    chosen = jnp.where(i[0] > 0, keys[i[0]], key), jax.random.wrap_key_data(i[:2].astype("uint32"))
    drawn = (
        jax.vmap(lambda key: jax.random.uniform(key, (2,)))(keys),
        jax.random.bits(key, 3, "uint8"),
    )
    picked = jax.random.randint(KEYS[1], 9, 0, 6), jax.random.categorical(key, BLOCK)
    return [*map(jax.random.key_data, chosen)], drawn, picked, jax.random.permutation(key, 7)


def random_reals(i):
    return [draw(jax.random.key(i[0]), (99,)) for draw in (jax.random.normal, jax.random.gumbel)]


BLOCK = np.random.default_rng(0).normal(0, 2, (2, 3, 5)).astype(np.float32)
PLACES = np.int32([1, -1, 7, 0])
EDGES = np.int32([0, 1, -1, 5, -7, 31, 32, 40, 123_456_789, 2**31 - 1, -(2**31)])
REALS = np.float32([0.1, 0.5, 1.5, 2.5, -0.5, -2.5, 1 / 3, 1.00390625, 7e9, -3e10])
CASES = [
    (integers, np.meshgrid(EDGES, EDGES), 0),
    (exact_floats, np.meshgrid(REALS, REALS), 0),
    (activations, [3 * BLOCK], 1e-5),
    (moves, [BLOCK], 0),
    (axes, [BLOCK], 1e-5),
    (indices, [BLOCK, PLACES], 0),
    (control, [BLOCK, PLACES], 1e-6),
    (windows, [BLOCK], 1e-5),
    (layers, [BLOCK], 1e-5),
    (random_bits, [PLACES], 0),
    (random_reals, [PLACES], 1e-5),
]


def beyond_a_page(x, i):
    special = jax.scipy.special.digamma(x), jnp.log2(x), jnp.sinc(x), jnp.arccos(x / 9)
    gradient = jax.grad(lambda x: (jnp.tanh(x) * x[i]).sum() + jnp.arcsin(x / 9).sum())(x[0, 0, :4])
    loops = jax.vmap(lambda n: lax.while_loop(lambda c: c[0] < n, lambda c: c + 1, x[0, 0]))(i)
    ordered = jnp.lexsort((x[0, 0], x[0, 1] > 0)), jnp.median(x), lax.cumlogsumexp(x, 1)
    precise = jnp.dot(x[0], x[1].T, precision="highest"), x.astype("float16") * 3
    others = jnp.fft.irfft(jnp.fft.rfft(x) * 2), x.at[i].subtract(1), jnp.bitwise_count(i)
    square = x[0] @ x[0].T
    solved = jnp.linalg.solve(square, x[1]), jnp.linalg.cholesky(square), jnp.linalg.det(square)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(i[0]), i)
    drawn = jax.vmap(jax.random.dirichlet, (0, None))(keys, abs(x[0, 0]))
    return special, gradient, loops, ordered, precise, others, solved, drawn
