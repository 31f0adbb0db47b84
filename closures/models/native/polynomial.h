// The polynomial of architectures/polynomial.py, by Horner's rule, and its gradient.
#pragma once
#include "weights.h"

constexpr int kDegree = DEGREE;

constexpr int monomials(int degree) {
  return degree ? monomials(degree - 1) * (kWidth + degree - 1) / degree : 1;
}
constexpr int first_weight(int degree) {
  return degree > 1 ? first_weight(degree - 1) + monomials(degree - 1) : kSource;
}
constexpr int kWeights = first_weight(kDegree + 1);

using Activations = Fields<1>;

class Closure : public Weights<kWeights> {
 public:
  void forward(const Activations& activations, Field& out) const {
    EACH_VECTOR(i) {
      Stencil at(activations.state(), i);
      out[i] = add_terms<1, 0>(at, splat(kSource ? weights_[0] : 0));
    }
  }

  void backward(const Activations& activations, Field* cotangent, Field& out) {
    cotangent->clear_tail();
    EACH_VECTOR(i) {
      Stencil at(activations.state(), i);
      if constexpr (kSource) gradient_[0] += (*cotangent)[i];
      pull_back<1, 0>(at, (*cotangent)[i], Vector{});
      UNROLL for (int k = 0; k < kWidth; ++k) by_tap_[k][i] = at.by_value[k];
    }
    cotangent->wrap();
    out.clear();
    for (int k = 0; k < kWidth; ++k) {
      by_tap_[k].wrap();
      EACH_VECTOR(i) out[i] += by_tap_[k][i - (k - kWidth / 2) * kGroup];
    }
  }

 private:
  struct Stencil {
    Vector value[kWidth], by_value[kWidth] = {};
    // Horner's rule meets the monomials of each degree in their stored order.
    int next_weight[kDegree + 1];

    INLINE Stencil(const Field& u, int i) {
      UNROLL for (int k = 0; k < kWidth; ++k) value[k] = u[i + (k - kWidth / 2) * kGroup];
      start<kDegree>();
    }

    template <int Degree>
    INLINE void start() {
      constexpr int kFirst = first_weight(Degree);
      next_weight[Degree] = kFirst;
      if constexpr (Degree > 1) start<Degree - 1>();
    }
  };

  // Adds the terms whose factor number `Degree` is tap K or a later one, less their earlier factors.
  template <int Degree, int K>
  INLINE Vector add_terms(Stencil& at, Vector sum) const {
    Vector rest = splat(weights_[at.next_weight[Degree]++]);
    if constexpr (Degree < kDegree) rest = add_terms<Degree + 1, K>(at, rest);
    sum += at.value[K] * rest;
    if constexpr (K + 1 < kWidth) sum = add_terms<Degree, K + 1>(at, sum);
    return sum;
  }

  // The same, with the gradients. `earlier` is the cotangent times the earlier factors.
  template <int Degree, int K>
  INLINE Vector pull_back(Stencil& at, Vector earlier, Vector sum) {
    const int own = at.next_weight[Degree]++;
    const Vector product = earlier * at.value[K];
    Vector rest = splat(weights_[own]);
    gradient_[own] += product;
    if constexpr (Degree < kDegree) rest = pull_back<Degree + 1, K>(at, product, rest);
    at.by_value[K] += earlier * rest;
    sum += at.value[K] * rest;
    if constexpr (K + 1 < kWidth) sum = pull_back<Degree, K + 1>(at, earlier, sum);
    return sum;
  }

  alignas(64) Field by_tap_[kWidth];
};
