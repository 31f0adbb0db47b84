// The polynomial of architectures/polynomial.py, by Horner's rule, and its gradient.
#pragma once
#include "weights.h"

constexpr int kDegree = DEGREE, kValues = kInputs * kTaps;

constexpr int monomials(int degree) {
  return degree ? monomials(degree - 1) * (kValues + degree - 1) / degree : 1;
}
constexpr int first_weight(int degree) {
  return degree > 1 ? first_weight(degree - 1) + monomials(degree - 1) : kSource;
}
constexpr int kWeights = first_weight(kDegree + 1) * kOutputs;

using Activations = Fields<kInputs>;

class Closure : public Weights<kWeights> {
 public:
  void forward(const Activations& activations, Field* out) const {
    for (int o = 0; o < kOutputs; ++o) EACH_VECTOR(i) {
      Stencil at(activations, i, o);
      out[o][i] = add_terms<1, 0>(at, splat(kSource ? weights_[o] : 0));
    }
  }

  void backward(const Activations& activations, Field* cotangent, Field* out) {
    for (int c = 0; c < kInputs; ++c) out[c].clear();
    for (int o = 0; o < kOutputs; ++o) {
      cotangent[o].clear_repeats();
      EACH_VECTOR(i) {
        Stencil at(activations, i, o);
        if constexpr (kSource) gradient_[o] += cotangent[o][i];
        pull_back<1, 0>(at, cotangent[o][i], Vector{});
        UNROLL for (int k = 0; k < kValues; ++k) by_value_[k][i] = at.by_value[k];
      }
      cotangent[o].wrap();
      for (int k = 0; k < kValues; ++k) {
        const int back = offset(k % kTaps);
        by_value_[k].wrap();
        EACH_VECTOR(i) out[k / kTaps][i] += by_value_[k].at(i - back);
      }
    }
  }

 private:
  struct Stencil {
    Vector value[kValues], by_value[kValues] = {};
    // Horner's rule meets the monomials of each degree in their stored order.
    int next_weight[kDegree + 1], output;

    INLINE Stencil(const Activations& in, int i, int output) : output(output) {
      UNROLL for (int k = 0; k < kValues; ++k)
        value[k] = in.channels[k / kTaps].at(i + offset(k % kTaps));
      start<kDegree>();
    }

    INLINE int take_weight(int degree) { return next_weight[degree]++ * kOutputs + output; }

    template <int Degree>
    INLINE void start() {
      constexpr int kFirst = first_weight(Degree);
      next_weight[Degree] = kFirst;
      if constexpr (Degree > 1) start<Degree - 1>();
    }
  };

  // Adds the terms whose factor number `Degree` is value K or a later one, less their earlier factors.
  template <int Degree, int K>
  INLINE Vector add_terms(Stencil& at, Vector sum) const {
    Vector rest = splat(weights_[at.take_weight(Degree)]);
    if constexpr (Degree < kDegree) rest = add_terms<Degree + 1, K>(at, rest);
    sum += at.value[K] * rest;
    if constexpr (K + 1 < kValues) sum = add_terms<Degree, K + 1>(at, sum);
    return sum;
  }

  // The same, with the gradients. `earlier` is the cotangent times the earlier factors.
  template <int Degree, int K>
  INLINE Vector pull_back(Stencil& at, Vector earlier, Vector sum) {
    const int own = at.take_weight(Degree);
    const Vector product = earlier * at.value[K];
    Vector rest = splat(weights_[own]);
    gradient_[own] += product;
    if constexpr (Degree < kDegree) rest = pull_back<Degree + 1, K>(at, product, rest);
    at.by_value[K] += earlier * rest;
    sum += at.value[K] * rest;
    if constexpr (K + 1 < kValues) sum = pull_back<Degree, K + 1>(at, earlier, sum);
    return sum;
  }

  alignas(64) Field by_value_[kValues];
};
