// Vectors, and a field of a few trajectories.
//
// A field interleaves kGroup trajectories, cell by cell. A stencil is then a loop over one flat
// array with whole vectors, whatever their length, and a Fourier transform is scalar code on Lanes.
// In 2-D the array holds row after row, with a gap between them for their halos.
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

#if defined(__AVX512F__) || defined(__aarch64__)
constexpr int kRegisters = 32;
#else
constexpr int kRegisters = 16;
#endif
// Sums that fit in registers beside their operands.
constexpr int kAccumulators = kRegisters * 3 / 4;

#define INLINE inline __attribute__((always_inline))
#define INLINED __attribute__((always_inline))  // For a lambda.
#define UNROLL _Pragma("GCC unroll 128")
#define NO_UNROLL _Pragma("GCC unroll 1")

constexpr int smaller(int a, int b) { return a < b ? a : b; }
constexpr int larger(int a, int b) { return a > b ? a : b; }
constexpr int round_up(int n, int unit) { return (n + unit - 1) / unit * unit; }

// The size of the fewest equal blocks of at most `most` that cover `total`.
constexpr int block(int total, int most) {
  const int blocks = (total + most - 1) / most;
  return (total + blocks - 1) / blocks;
}

template <int N>
struct Constant {
  static constexpr int kValue = N;
};

// Calls work(first, size) for each of those blocks. The size is known to the compiler.
template <int Total, int Most, class Work>
INLINE void in_blocks(Work work) {
  constexpr int kBlock = block(Total, Most), kWhole = Total / kBlock * kBlock;
  NO_UNROLL for (int first = 0; first < kWhole; first += kBlock) work(first, Constant<kBlock>{});
  if constexpr (kWhole < Total) work(kWhole, Constant<Total - kWhole>{});
}

using Real = REAL;
constexpr bool kPlanar = ROWS > 0;
constexpr int kRows = larger(1, ROWS), kCells = CELLS;  // So many cells are in each row.
constexpr int kInputs = INPUTS, kOutputs = OUTPUTS;     // Of the closure, in each cell.
constexpr int kWidth = WIDTH, kTaps = kPlanar ? kWidth * kWidth : kWidth;
constexpr bool kSource = SOURCE;  // Otherwise the closure's output is a flux.
constexpr int kVector = VECTOR_BYTES / sizeof(Real);
constexpr int kGroup = smaller(GROUP, kVector);
constexpr int kReach = larger(1, kWidth / 2);
constexpr int kGap = kPlanar ? 2 * kReach : 0, kPitch = kCells + kGap, kPeriod = kRows * kPitch;
constexpr int kSpan = round_up(kPeriod * kGroup, kVector);
constexpr int kFurthest = kPlanar ? kReach * (kPitch + 1) : kReach;
constexpr int kHalo = round_up(kFurthest * kGroup, kVector);

// From a value to the neighbour that a stencil's tap reads.
constexpr int offset(int tap) {
  const int rows = kPlanar ? tap / kWidth - kWidth / 2 : 0;
  return (rows * kPitch + tap % kWidth - kWidth / 2) * kGroup;
}

typedef Real Vector __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(Real)), may_alias));
typedef Real Lanes
    __attribute__((vector_size(kGroup * sizeof(Real)), aligned(sizeof(Real)), may_alias));

INLINE Vector splat(Real value) { return value - Vector{}; }
INLINE Vector with_sign_of(Vector x, Vector sign) { return sign >= 0 ? x : -x; }

// Left to itself, GCC would load the value again for each product, and loads would set the pace.
INLINE Vector in_register(Vector value) {
#if defined(__AVX512F__) || (defined(__AVX__) && VECTOR_BYTES <= 32)
  asm("" : "+v"(value));
#endif
  return value;
}

#define EACH_VECTOR(i) for (int i = 0; i < kSpan; i += kVector)

struct Field {
  Real values[kHalo + kSpan + kHalo];

  INLINE Vector& operator[](int i) { return *reinterpret_cast<Vector*>(values + kHalo + i); }
  INLINE const Vector& operator[](int i) const { return const_cast<Field&>(*this)[i]; }
  // For a neighbour, which need not be aligned. Through a reference, Clang would take it to be.
  INLINE Vector at(int i) const { return *reinterpret_cast<const Vector*>(values + kHalo + i); }
  INLINE Lanes& cell(int j) { return *reinterpret_cast<Lanes*>(values + kHalo + j * kGroup); }
  INLINE const Lanes& cell(int j) const { return const_cast<Field&>(*this).cell(j); }

  // Repeats the field into its halos, and into the end of a last vector that it does not fill.
  void wrap() {
    for (int start = 0; kPlanar && start < kPeriod; start += kPitch)
      for (int j = 0; j < kReach; ++j) {
        cell(start + kCells + j) = cell(start + j % kCells);
        cell(start + kPitch - 1 - j) = cell((start + kPitch) % kPeriod + kCells - 1 - j % kCells);
      }
    for (int j = 1; j <= kFurthest; ++j) cell(-j) = cell(kPeriod - j);
    for (int j = kPeriod; j < kSpan / kGroup + kFurthest; ++j) cell(j) = cell(j - kPeriod);
  }

  // Makes a sum over whole vectors count each cell once.
  void clear_repeats() {
    for (int end = kPitch; kPlanar && end <= kPeriod; end += kPitch)
      for (int j = 1; j <= kGap; ++j) cell(end - j) = Lanes{};
    for (int j = kPeriod; j < kSpan / kGroup; ++j) cell(j) = Lanes{};
  }

  void clear() { EACH_VECTOR(i)(*this)[i] = Vector{}; }

  // `samples` are the trajectories' values as XLA holds them, `stride` apart.
  void add(const Real* samples, size_t stride, int count) {
    each_entry(count, [&](int s, int j, int own) { values[own] += samples[s * stride + j]; });
  }

  // Trajectories past `count` are zero, and stay so.
  void load(const Real* samples, size_t stride, int count) {
    clear();
    add(samples, stride, count);
  }

  void store(Real* samples, size_t stride, int count) const {
    each_entry(count, [&](int s, int j, int own) { samples[s * stride + j] = values[own]; });
  }

  // For a whole group, the first order lets the compiler transpose by shuffling vectors.
  template <class Work>
  static INLINE void each_entry(int count, Work work) {
    for (int row = 0; row < kRows; ++row) {
      const int first = row * kCells, own = kHalo + row * kPitch * kGroup;
      if (count == kGroup) {
        _Pragma("GCC ivdep") for (int j = 0; j < kCells; ++j)
          UNROLL for (int s = 0; s < kGroup; ++s) work(s, first + j, own + j * kGroup + s);
      } else {
        for (int s = 0; s < count; ++s)
          for (int j = 0; j < kCells; ++j) work(s, first + j, own + j * kGroup + s);
      }
    }
  }
};
