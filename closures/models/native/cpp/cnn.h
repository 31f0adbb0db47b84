// The network of architectures/cnn.py, and its gradient.
#pragma once
#include "weights.h"

// Without a closure, the list is {1}: the state alone.
constexpr int kChannels[] = {CHANNELS};
constexpr int kLayers = sizeof(kChannels) / sizeof(int) - 1;

constexpr int first_channel(int layer) {
  return layer ? first_channel(layer - 1) + kChannels[layer - 1] : 0;
}
constexpr int first_weight(int layer) {
  if (layer == 0) return 0;
  return first_weight(layer - 1) + (kTaps * kChannels[layer - 1] + 1) * kChannels[layer];
}
constexpr int widest(int layer) { return larger(kChannels[layer], layer ? widest(layer - 1) : 0); }
constexpr int kWeights = first_weight(kLayers);

// Each layer's input, which is all that the backward pass needs.
using Activations = Fields<larger(1, first_channel(kLayers))>;

// Clamps to [-limit, limit]. A NaN fails both comparisons, and so passes through.
struct Clamp {
  Vector high, low;
  // With limits that it cannot see, GCC uses min and max rather than compare and blend.
  explicit Clamp(Real limit) {
    volatile Real hidden = limit;
    high = splat(hidden), low = -high;
  }
  INLINE Vector operator()(Vector x) const {
    x = high < x ? high : x;
    return low > x ? low : x;
  }
};

// A minimax rational fit on [0, 8.7], good to float32 rounding. It passes 1 before 10.
inline void apply_tanh(Field& field) {
  const Clamp to_ten(10), to_one(1);
  EACH_VECTOR(i) {
    const Vector x = to_ten(field[i]), s = x * x;
    const Vector p = ((1.39620787e-8f * s + 2.10437594e-5f) * s + 3.52193859e-3f) * s + 0.13403215f;
    const Vector q = ((8.02389334e-7f * s + 3.32875673e-4f) * s + 2.5977225e-2f) * s + 0.467365396f;
    field[i] = to_one(x * (p * s + 1) / (q * s + 1));
  }
}

// A tape of activations is too long for the nearer caches, so the channels that are due next are
// fetched during a convolution. They lie just after the present ones, or on the way back just before.
constexpr int kAhead = widest(kLayers);

// Forwards, sums start from the bias. Backwards, they start from 0 and end in tanh's derivative.
enum class Pass { forward, backward, backward_to_inputs };

// `Count` output channels over `Run` vectors of cells, from `start`.
// `tape` is where those channels' activations are.
template <Pass P, int In, int Out, int Count, int Run>
INLINE void convolve_tile(const Field* in, const Real* kernel, const Field* tape, Field* out,
                          int start) {
  Vector sums[Count][Run];
  UNROLL for (int o = 0; o < Count; ++o) {
    const Field& due = tape[P == Pass::forward ? o + kAhead : o - kAhead];
    UNROLL for (int j = 0; j < Run * kVector; j += 64 / sizeof(Real))
      __builtin_prefetch(&due[start + j], P == Pass::forward, 2);
    UNROLL for (int r = 0; r < Run; ++r)
      sums[o][r] = P == Pass::forward ? splat(kernel[kTaps * In * Out + o]) : Vector{};
  }
  NO_UNROLL for (int c = 0; c < In; ++c) {
    UNROLL for (int k = 0; k < kTaps; ++k) {
      Vector x[Run];
      UNROLL for (int r = 0; r < Run; ++r) {
        x[r] = in[c].at(start + r * kVector + offset(k));
        if constexpr (Count > 1) x[r] = in_register(x[r]);
      }
      UNROLL for (int o = 0; o < Count; ++o) {
        const Vector w = splat(kernel[(k * In + c) * Out + o]);
        UNROLL for (int r = 0; r < Run; ++r) sums[o][r] += w * x[r];
      }
      // Keeps the compiler from holding one tap's inputs for the next, which would spill sums.
      asm volatile("" ::: "memory");
    }
  }
  UNROLL for (int o = 0; o < Count; ++o) UNROLL for (int r = 0; r < Run; ++r) {
    const int i = start + r * kVector;
    if constexpr (P == Pass::backward) sums[o][r] *= 1 - tape[o][i] * tape[o][i];
    out[o][i] = sums[o][r];
  }
}

template <Pass P, int In, int Out>
void convolve(const Field* in, const Real* kernel, const Field* tape, Field* out) {
  in_blocks<Out, 6>([&](int o, auto count) {
    constexpr int kCount = decltype(count)::kValue, kFits = kAccumulators / (kCount + (kCount < 3));
    constexpr int kRun = kFits >= 8 || kCount == 1 ? 8 : kFits >= 4 ? 4 : larger(2, kFits);
    constexpr int kWhole = kSpan / (kRun * kVector) * (kRun * kVector);
    NO_UNROLL for (int i = 0; i < kWhole; i += kRun * kVector)
      convolve_tile<P, In, Out, kCount, kRun>(in, kernel + o, tape + o, out + o, i);
    if constexpr (kWhole < kSpan)
      convolve_tile<P, In, Out, kCount, (kSpan - kWhole) / kVector>(in, kernel + o, tape + o,
                                                                    out + o, kWhole);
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
void correlate(const Field* in, const Field* cotangent, int start, Vector* gradient) {
  // A tap takes a register for its input and one for each output. One more holds the cotangent.
  constexpr int kRun = smaller(kWidth - Tap % kWidth, block(kWidth, (kRegisters - 1) / 3));
  in_blocks<Out, (kRegisters - 1) / kRun - 1>([&](int o, auto count) {
    NO_UNROLL for (int c = 0; c < In; ++c)
      correlate_tile<In, Out, Tap, kRun, decltype(count)::kValue>(in[c], cotangent + o, start,
                                                                  gradient + c * Out + o);
  });
  if constexpr (Tap + kRun < kTaps) correlate<In, Out, Tap + kRun>(in, cotangent, start, gradient);
}

class Closure : public Weights<kWeights> {
 public:
  template <int Layer = 0>
  void forward(Activations& activations, Field* out) const {
    constexpr int In = kChannels[Layer], Out = kChannels[Layer + 1];
    Field* in = activations.channels + first_channel(Layer);
    for (int c = 0; Layer == 0 && c < kInputs; ++c) {
      EACH_VECTOR(i) in[kInputs + c][i] = in[c][i] * in[c][i];
      in[kInputs + c].wrap();
    }
    convolve<Pass::forward, In, Out>(in, weights_ + first_weight(Layer), in + In,
                                     Layer + 1 < kLayers ? in + In : out);
    if constexpr (Layer + 1 < kLayers) {
      for (Field* hidden = in + In; hidden < in + In + Out; ++hidden) {
        apply_tanh(*hidden);
        hidden->wrap();
      }
      forward<Layer + 1>(activations, out);
    }
  }

  // A convolution's transpose is one too, with its taps reversed and its channels swapped.
  void prepare_backward() {
    for (int layer = 0; layer < kLayers; ++layer) {
      const int in = kChannels[layer], out = kChannels[layer + 1], first = first_weight(layer);
      for (int k = 0; k < kTaps; ++k)
        for (int c = 0; c < in; ++c)
          for (int o = 0; o < out; ++o)
            transposed_[first + ((kTaps - 1 - k) * out + o) * in + c] =
                weights_[first + (k * in + c) * out + o];
    }
    clear_gradient();
  }

  template <int Layer = kLayers - 1>
  void backward(const Activations& activations, Field* cotangent, Field* out) {
    constexpr int In = kChannels[Layer], Out = kChannels[Layer + 1];
    const Field* in = activations.channels + first_channel(Layer);
    Vector* gradient = gradient_ + first_weight(Layer);
    Field* earlier = cotangents_[Layer % 2];
    for (int o = 0; o < Out; ++o) cotangent[o].clear_repeats();
    for (int i = 0; i < kSpan; i += kPiece) correlate<In, Out>(in, cotangent, i, gradient);
    for (int o = 0; o < Out; ++o) {
      // A flux's difference cancels the last bias. Rounding would give Adam noise to follow.
      if (kSource || Layer + 1 < kLayers) gradient[kTaps * In * Out + o] += total(cotangent[o]);
      cotangent[o].wrap();
    }
    constexpr Pass kPass = Layer ? Pass::backward : Pass::backward_to_inputs;
    convolve<kPass, Out, In>(cotangent, transposed_ + first_weight(Layer), in, earlier);
    if constexpr (Layer > 0) {
      backward<Layer - 1>(activations, earlier, out);
    } else {
      for (int c = 0; c < kInputs; ++c)
        EACH_VECTOR(i) out[c][i] = earlier[c][i] + 2 * in[c][i] * earlier[kInputs + c][i];
    }
  }

 private:
  static Vector total(const Field& field) {
    constexpr int kChains = kSpan % (4 * kVector) ? 1 : 4;
    Vector sums[4] = {};
    for (int i = 0; i < kSpan; i += kChains * kVector)
      UNROLL for (int r = 0; r < kChains; ++r) sums[r] += field[i + r * kVector];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
  }

  alignas(64) Field cotangents_[2][widest(kLayers)];
  Real transposed_[larger(1, kWeights)];
};
