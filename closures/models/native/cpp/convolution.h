// A layer's convolution, and the gradient of its kernel.
//
// Where a vector holds one cell, both save a fifth of their products by Karatsuba's identity, for
// two neighbouring cells and two taps:
//   w0 x0 + w1 x1 = (w0 + w1) x1 + w0 (x0 - x1)
//   w0 x1 + w1 x2 = (w0 + w1) x1 + w1 (x2 - x1)
#pragma once
#include "field.h"

constexpr bool kCellVectors = !kPlanar && kGroup == kVector;

// Without a closure, the list is {1}: the state alone.
constexpr int kChannels[] = {CHANNELS};
constexpr int kLayers = sizeof(kChannels) / sizeof(int) - 1;
constexpr int widest(int layer) { return larger(kChannels[layer], layer ? widest(layer - 1) : 0); }

// A tape of activations is too long for the nearer caches, so the channels that are due next are
// fetched during a convolution. They lie after the present ones, or before them on the way back.
constexpr int kAhead = widest(kLayers);

// Forwards, sums start from the bias. Backwards, they start from 0 and end in tanh's derivative.
enum class Pass { forward, backward, backward_to_inputs };

// The sums of `Count` output channels at `Run` vectors, which lie `Stride` values apart.
// `tape` is where those channels' activations are.
template <Pass P, int Count, int Run, int Stride>
struct Tile {
  Vector sums[Count][Run];

  template <class Work>
  INLINE void each(int start, Work work) {
    UNROLL for (int o = 0; o < Count; ++o)
      UNROLL for (int r = 0; r < Run; ++r) work(sums[o][r], o, start + r * Stride);
  }

  INLINE void begin(const Real* bias, const Field* tape, int start) {
    UNROLL for (int o = 0; o < Count; ++o) {
      const Field& due = tape[P == Pass::forward ? o + kAhead : o - kAhead];
      UNROLL for (int j = 0; j < Run * Stride; j += 64 / sizeof(Real))
        __builtin_prefetch(&due[start + j], 0, 2);
      UNROLL for (int r = 0; r < Run; ++r)
        sums[o][r] = P == Pass::forward ? splat(bias[o]) : Vector{};
    }
  }

  // Adds weights[o] * input(i).
  template <class Input>
  INLINE void add(const Real* weights, int start, Input input) {
    Vector x[Run];
    UNROLL for (int r = 0; r < Run; ++r) {
      x[r] = input(start + r * Stride);
      if constexpr (Count > 1) x[r] = in_register(x[r]);
    }
    UNROLL for (int o = 0; o < Count; ++o) {
      const Vector w = splat(weights[o]);
      UNROLL for (int r = 0; r < Run; ++r) sums[o][r] += w * x[r];
    }
    // Keeps the compiler from holding one tap's inputs for the next, which would spill sums.
    asm volatile("" ::: "memory");
  }

  INLINE void end(const Field* tape, Field* out, int start) {
    each(start, [&](Vector& sum, int o, int i) {
      out[o][i] = P == Pass::backward ? sum * (1 - tape[o][i] * tape[o][i]) : sum;
    });
  }
};

template <Pass P, int In, int Out, int Count, int Run>
INLINE void convolve_tile(const Field* in, const Real* kernel, const Field* tape, Field* out,
                          int start) {
  Tile<P, Count, Run, kVector> tile;
  tile.begin(kernel + kTaps * In * Out, tape, start);
  _Pragma("GCC unroll 2") for (int c = 0; c < In; ++c)
    UNROLL for (int k = 0; k < kTaps; ++k)
      tile.add(kernel + (k * In + c) * Out, start, [&](int i) { return in[c].at(i + offset(k)); });
  tile.end(tape, out, start);
}

// `Run` pairs of cells. `summed` holds w0 + w1 for each pair of taps; the last tap has no partner.
template <Pass P, int In, int Out, int Count, int Run>
INLINE void convolve_pairs(const Field* in, const Real* kernel, const Real* summed,
                           const Field* tape, Field* out, int start) {
  Tile<P, Count, Run, 2 * kVector> tile;
  tile.begin(kernel + kTaps * In * Out, tape, start);
  NO_UNROLL for (int c = 0; c < In; ++c)
    UNROLL for (int k = 1; k < kTaps; k += 2)
      tile.add(summed + (k / 2 * In + c) * Out, start,
               [&](int i) { return in[c].at(i + offset(k)); });
  // The shared products wait in the second cell's place.
  tile.each(start + kVector, [&](Vector& sum, int o, int i) { out[o][i] = sum; });
  auto finish = [&](auto which) INLINED {
    constexpr int kCell = decltype(which)::kValue;
    const int first = start + kCell * kVector;
    NO_UNROLL for (int c = 0; c < In; ++c) {
      UNROLL for (int k = kCell; k < kTaps - 1; k += 2)
        tile.add(kernel + (k * In + c) * Out, first,
                 [&](int i) { return in[c].at(i + offset(k)) - in[c].at(i + offset(k ^ 1)); });
      tile.add(kernel + ((kTaps - 1) * In + c) * Out, first,
               [&](int i) { return in[c].at(i + offset(kTaps - 1)); });
    }
    tile.end(tape, out, first);
  };
  finish(Constant<0>{});
  tile.each(start + kVector, [&](Vector& sum, int o, int i) { sum = out[o][i]; });
  finish(Constant<1>{});
}

// The vectors in a tile of `count` channels. Differences need registers of their own.
constexpr int run_length(int count, bool paired) {
  if (paired) return smaller(4, larger(2, (kAccumulators - 2) / count));
  const int fits = kAccumulators / (count + (count < 3));
  return fits >= 8 || count == 1 ? 8 : fits >= 4 ? 4 : larger(2, fits);
}

template <Pass P, int In, int Out>
void convolve(const Field* in, const Real* kernel, const Field* tape, Field* out) {
  constexpr int kTap = In * Out, kSummed = kWidth / 2 * kTap;
  // With fewer outputs, the differences would cost more than they save. The summed weights are
  // made at each call and on the stack, so a large layer does without them.
  constexpr bool kPaired = kCellVectors && kWidth > 1 && Out >= 4 && kSummed <= 4096;
  Real summed[kPaired ? kSummed : 1];
  for (int k = 0; kPaired && k < kWidth / 2; ++k)
    for (int j = 0; j < kTap; ++j)
      summed[k * kTap + j] = kernel[2 * k * kTap + j] + kernel[(2 * k + 1) * kTap + j];
  in_blocks<Out, 6>([&](int o, auto count) INLINED {
    constexpr int kCount = decltype(count)::kValue, kRun = run_length(kCount, kPaired);
    constexpr int kStep = (kPaired ? 2 : 1) * kRun * kVector, kWhole = kSpan / kStep * kStep;
    NO_UNROLL for (int i = 0; i < kWhole; i += kStep) {
      if constexpr (kPaired)
        convolve_pairs<P, In, Out, kCount, kRun>(in, kernel + o, summed + o, tape + o, out + o, i);
      else
        convolve_tile<P, In, Out, kCount, kRun>(in, kernel + o, tape + o, out + o, i);
    }
    if constexpr (kWhole < kSpan)
      in_blocks<(kSpan - kWhole) / kVector, kRun>([&](int first, auto run) INLINED {
        convolve_tile<P, In, Out, kCount, decltype(run)::kValue>(in, kernel + o, tape + o, out + o,
                                                                 kWhole + first * kVector);
      });
  });
}

// Sums run over pieces of a long field, whose cotangents stay in the fastest cache.
constexpr int kPiece = round_up(block(kSpan, 1280), 2 * kVector);

// Adds the gradient of `Taps` taps of one row, from `Tap`, between one input and `Count` outputs.
template <int In, int Out, int Tap, int Taps, int Count>
INLINE void correlate_tile(const Field& in, const Field* cotangent, int start, Vector* gradient) {
  // The next vector's first taps read what this one's last taps did, so those stay in registers.
  constexpr int kShift = kVector / kGroup;
  auto input = [&](int i, int k) { return in.at(i + offset(Tap) + k * kGroup); };
  Vector sums[Taps][Count] = {}, x[Taps];
  UNROLL for (int k = kShift; k < Taps; ++k) x[k] = input(start, k - kShift);
  const int end = smaller(kSpan, start + kPiece);
  _Pragma("GCC unroll 2") for (int i = start; i < end; i += kVector) {
    UNROLL for (int k = 0; k < Taps; ++k) x[k] = k + kShift < Taps ? x[k + kShift] : input(i, k);
    UNROLL for (int o = 0; o < Count; ++o) {
      const Vector y = in_register(cotangent[o][i]);
      UNROLL for (int k = 0; k < Taps; ++k) sums[k][o] += x[k] * y;
    }
  }
  UNROLL for (int k = 0; k < Taps; ++k)
    UNROLL for (int o = 0; o < Count; ++o) gradient[(Tap + k) * In * Out + o] += sums[k][o];
}

template <int In, int Out, int Tap = 0>
void correlate_taps(const Field* in, const Field* cotangent, int start, Vector* gradient) {
  // A tap takes a register for its input and one for each output. One more holds the cotangent.
  constexpr int kRun = smaller(kWidth - Tap % kWidth, block(kWidth, (kRegisters - 1) / 3));
  in_blocks<Out, (kRegisters - 1) / kRun - 1>([&](int o, auto count) INLINED {
    NO_UNROLL for (int c = 0; c < In; ++c)
      correlate_tile<In, Out, Tap, kRun, decltype(count)::kValue>(in[c], cotangent + o, start,
                                                                  gradient + c * Out + o);
  });
  if constexpr (Tap + kRun < kTaps)
    correlate_taps<In, Out, Tap + kRun>(in, cotangent, start, gradient);
}

// Five taps between one input and one output. Here the identity's w are two cells' cotangents.
template <int Stride>
INLINE void correlate_pairs(const Field& in, const Field& cotangent, int start, Vector* gradient) {
  auto x = [&](int i, int k) { return in.at(i + offset(0) + k * kGroup); };
  Vector shared[2] = {}, own[6] = {};
  // A pair of cells has its predecessor's last two differences for its first.
  Vector left = x(start, 0) - x(start, 1), right = x(start, 2) - x(start, 1);
  const int end = smaller(kSpan, start + kPiece);
  NO_UNROLL for (int i = start; i < end; i += 2 * kVector) {
    const Vector y0 = in_register(cotangent[i]), y1 = in_register(cotangent[i + kVector]);
    shared[0] += (y0 + y1) * x(i, 1), own[0] += y0 * left, own[1] += y1 * right;
    left = x(i, 2) - x(i, 3), right = x(i, 4) - x(i, 3);
    shared[1] += (y0 + y1) * x(i, 3), own[2] += y0 * left, own[3] += y1 * right;
    own[4] += y0 * x(i, 4), own[5] += y1 * x(i, 5);
  }
  UNROLL for (int k = 0; k < 4; ++k) gradient[k * Stride] += shared[k / 2] + own[k];
  gradient[4 * Stride] += own[4] + own[5];
}

// Adds the gradient of a layer's kernel.
template <int In, int Out>
void correlate(const Field* in, const Field* cotangent, Vector* gradient) {
  for (int i = 0; i < kSpan; i += kPiece) {
    // Fewer taps leave too few sums to hide a product's latency, and more do not fit in registers.
    if constexpr (kCellVectors && kWidth == 5 && kCells % 2 == 0) {
      NO_UNROLL for (int c = 0; c < In; ++c)
        NO_UNROLL for (int o = 0; o < Out; ++o)
          correlate_pairs<In * Out>(in[c], cotangent[o], i, gradient + c * Out + o);
    } else {
      correlate_taps<In, Out>(in, cotangent, i, gradient);
    }
  }
}
