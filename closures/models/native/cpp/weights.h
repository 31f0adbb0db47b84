// What every closure has: its weights, the sums of their gradient, and what its backward pass needs.
//
// Each closure's header defines kWeights, Activations and the class Closure, with
//   forward(activations, out)              the outputs of its Python class, for wrapped inputs
//   backward(activations, cotangent, out)  adds to the weights' gradient and writes the inputs';
//                                          `cotangent` ends up wrapped
#pragma once
#include "field.h"

// The first fields are the inputs. For a scalar equation, that is its state.
template <int Count>
struct Fields {
  Field channels[Count];
  Field& state() { return channels[0]; }
  const Field& state() const { return channels[0]; }
};

template <int Count>
class Weights {
 public:
  void use(const Real* weights) { weights_ = weights; }

  void prepare_backward() { clear_gradient(); }

  // Writes the gradient of each of the group's first `count` trajectories, and starts anew.
  void take_each_gradient(Real* rows, int count) {
    for (int row = 0; row < count; ++row)
      for (int w = 0; w < Count; ++w) rows[row * Count + w] = lane_sum(w, row, kGroup);
    clear_gradient();
  }

  void take_total_gradient(Real* out) {
    for (int w = 0; w < Count; ++w) out[w] = lane_sum(w, 0, 1);
    clear_gradient();
  }

 protected:
  void clear_gradient() {
    for (Vector& sum : gradient_) sum = Vector{};
  }

  alignas(64) Vector gradient_[larger(1, Count)];
  const Real* weights_;

 private:
  INLINE Real lane_sum(int weight, int first, int stride) const {
    Real sum = 0;
    for (int lane = first; lane < kVector; lane += stride) sum += gradient_[weight][lane];
    return sum;
  }
};
