// What the operations share: memory that outlasts a call, and loops over a batch's groups.
#pragma once
#include "xla.h"
#include CLOSURE

// Grows as needed and is kept, so that a call allocates nothing.
template <class T>
class Scratch {
 public:
  ~Scratch() { delete[] items_; }
  T* reserve(size_t count) {
    if (count > count_) {
      T* more = new T[count]();
      delete[] items_;
      items_ = more, count_ = count;
    }
    return items_;
  }

 private:
  T* items_ = nullptr;
  size_t count_ = 0;
};

template <class Work>
void each_group(size_t samples, Work work) {
  for (size_t first = 0; first < samples; first += kGroup)
    work(first, int(samples - first < kGroup ? samples - first : kGroup));
}

// The weights' gradient is each sample's own if its buffer has a row for each.
template <class Work>
void each_group_backward(Closure& closure, size_t samples, Buffer gradient, Work work) {
  closure.prepare_backward();
  each_group(samples, [&](size_t first, int count) {
    work(first, count);
    if (gradient.rank() == 2) closure.take_each_gradient(gradient.data() + first * kWeights, count);
  });
  if (gradient.rank() == 1) closure.take_total_gradient(gradient.data());
}
