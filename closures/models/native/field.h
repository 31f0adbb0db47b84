// Vectors, and a field of a few trajectories.
//
// A field interleaves kGroup trajectories, cell by cell. A stencil is then a loop over one flat
// array with whole vectors, whatever their length, and a Fourier transform is scalar code on Lanes.
#pragma once
#include <cstddef>

#ifndef VECTOR_BYTES
#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#elif defined(__AVX__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif
#endif

#define INLINE inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 32")
#define NO_UNROLL _Pragma("GCC unroll 1")

constexpr int smaller(int a, int b) { return a < b ? a : b; }
constexpr int larger(int a, int b) { return a > b ? a : b; }
constexpr int round_up(int n, int unit) { return (n + unit - 1) / unit * unit; }

using Real = REAL;
constexpr int kCells = CELLS;
constexpr int kWidth = WIDTH;
constexpr bool kSource = SOURCE;  // Otherwise the closure's output is a flux.
constexpr int kVector = VECTOR_BYTES / sizeof(Real);
constexpr int kGroup = smaller(GROUP, kVector);
constexpr int kValues = kCells * kGroup;
constexpr int kSpan = round_up(kValues, kVector);
constexpr int kReach = larger(1, kWidth / 2);
constexpr int kHalo = round_up(kReach * kGroup, kVector);

typedef Real Vector __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(Real)), may_alias));
typedef Real Lanes
    __attribute__((vector_size(kGroup * sizeof(Real)), aligned(sizeof(Real)), may_alias));

INLINE Vector splat(Real value) { return value - Vector{}; }
INLINE Vector with_sign_of(Vector x, Vector sign) { return sign >= 0 ? x : -x; }

#define EACH_VECTOR(i) for (int i = 0; i < kSpan; i += kVector)

struct Field {
  Real values[kHalo + kSpan + kHalo];

  INLINE Vector& operator[](int i) { return *reinterpret_cast<Vector*>(values + kHalo + i); }
  INLINE const Vector& operator[](int i) const { return const_cast<Field&>(*this)[i]; }
  INLINE Lanes& cell(int j) { return *reinterpret_cast<Lanes*>(values + kHalo + j * kGroup); }
  INLINE const Lanes& cell(int j) const { return const_cast<Field&>(*this).cell(j); }

  // Repeats the field into its halos, and into the end of a last vector that it does not fill.
  void wrap() {
    for (int j = 1; j <= kReach; ++j) cell(-j) = cell(kCells - j);
    for (int j = kCells; j < kSpan / kGroup + kReach; ++j) cell(j) = cell(j - kCells);
  }

  // Makes a sum over whole vectors count each cell once.
  void clear_tail() {
    for (int j = kCells; j < kSpan / kGroup; ++j) cell(j) = Lanes{};
  }

  void clear() { EACH_VECTOR(i)(*this)[i] = Vector{}; }

  void add_rows(const Real* rows, size_t stride, int count) {
    each_entry(count, [&](int row, int j, int own) { values[own] += rows[row * stride + j]; });
  }

  // Trajectories past `count` are zero, and stay so.
  void load_rows(const Real* rows, size_t stride, int count) {
    clear();
    add_rows(rows, stride, count);
  }

  void store_rows(Real* rows, size_t stride, int count) const {
    each_entry(count, [&](int row, int j, int own) { rows[row * stride + j] = values[own]; });
  }

  // For a whole group, the first order lets the compiler transpose by shuffling vectors.
  template <class Work>
  static INLINE void each_entry(int count, Work work) {
    if (count == kGroup) {
      _Pragma("GCC ivdep") for (int j = 0; j < kCells; ++j)
        UNROLL for (int row = 0; row < kGroup; ++row) work(row, j, kHalo + j * kGroup + row);
    } else {
      for (int row = 0; row < count; ++row)
        for (int j = 0; j < kCells; ++j) work(row, j, kHalo + j * kGroup + row);
    }
  }
};
