// The network of architectures/cnn.py, and its gradient.
#pragma once
#include "convolution.h"
#include "weights.h"

constexpr int first_channel(int layer) {
  return layer ? first_channel(layer - 1) + kChannels[layer - 1] : 0;
}
constexpr int first_weight(int layer) {
  if (layer == 0) return 0;
  return first_weight(layer - 1) + (kTaps * kChannels[layer - 1] + 1) * kChannels[layer];
}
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
  INLINE Vector above(Vector x) const { return high < x ? high : x; }
  INLINE Vector operator()(Vector x) const {
    x = above(x);
    return low > x ? low : x;
  }
};

// A minimax rational fit on [0, 8.7], good to float32 rounding. It passes 1 before 10.
// As x (c + p / q) in s = x^2, with a monic q, it takes the fewest products.
inline void apply_tanh(Field& field) {
  constexpr Real kC = 0.017400628f, kP[] = {19.0076218f, 3825.97119f, 156906.f, 1224591.75f};
  constexpr Real kQ[] = {414.85556f, 32374.8379f, 582467.125f, 1246277.75f};
  const Clamp to_hundred(100), to_one(1);
  // Each step waits for the one before, so several vectors take each step together.
  in_blocks<kSpan / kVector, 4>([&](int first, auto count) INLINED {
    constexpr int kCount = decltype(count)::kValue;
    Vector* x = &field[first * kVector];
    Vector s[kCount], p[kCount], q[kCount];
    UNROLL for (int r = 0; r < kCount; ++r) {
      s[r] = in_register(to_hundred.above(x[r] * x[r]));
      p[r] = splat(kP[0]), q[r] = s[r] + kQ[0];
    }
    UNROLL for (int k = 1; k < 4; ++k)
      UNROLL for (int r = 0; r < kCount; ++r)
        p[r] = in_register(p[r] * s[r] + kP[k]), q[r] = in_register(q[r] * s[r] + kQ[k]);
    UNROLL for (int r = 0; r < kCount; ++r) p[r] = in_register(p[r] / q[r]);
    UNROLL for (int r = 0; r < kCount; ++r) x[r] = to_one(x[r] * (kC + p[r]));
  });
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
    correlate<In, Out>(in, cotangent, gradient);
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
    constexpr int kChains = kSpan % (8 * kVector) ? 1 : 8;
    Vector sums[kChains] = {};
    for (int i = 0; i < kSpan; i += kChains * kVector)
      UNROLL for (int r = 0; r < kChains; ++r) sums[r] += field[i + r * kVector];
    UNROLL for (int r = 1; r < kChains; ++r) sums[0] += sums[r];
    return sums[0];
  }

  alignas(64) Field cotangents_[2][widest(kLayers)];
  Real transposed_[larger(1, kWeights)];
};
