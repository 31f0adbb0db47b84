// Makes one call into a kernel, as XLA would: `call LIBRARY NAME`, with emulated.py at the pipes.
// In: the numbers of arguments and results, then each one's rank, shape and size, and an argument's
// bytes. Out: the results' bytes. `call LIBRARY tape_bytes SAMPLES STEPS` prints that number.
#include <dlfcn.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <vector>

#include "xla/ffi/api/c_api.h"

static void read_exactly(void* to, size_t bytes) {
  if (fread(to, 1, bytes, stdin) != bytes) exit(2);
}

static int64_t number() {
  int64_t value;
  read_exactly(&value, sizeof value);
  return value;
}

int main(int, char** words) {
  void* library = dlopen(words[1], RTLD_NOW);
  void* function = library ? dlsym(library, words[2]) : nullptr;
  if (!function) return fprintf(stderr, "%s\n", dlerror()), 1;
  if (!strcmp(words[2], "tape_bytes")) {
    auto tape_bytes = reinterpret_cast<size_t (*)(size_t, size_t)>(function);
    return printf("%zu", tape_bytes(atol(words[3]), atol(words[4]))), 0;
  }

  const int64_t arguments = number(), results = number();
  std::vector<void*> buffers;
  std::vector<size_t> sizes;
  for (int i = 0; i < arguments + results; ++i) {
    auto* buffer = new XLA_FFI_Buffer{};
    buffer->rank = number();
    buffer->dims = new int64_t[buffer->rank];
    read_exactly(buffer->dims, buffer->rank * sizeof(int64_t));
    const size_t size = number();
    buffer->data = aligned_alloc(64, size / 64 * 64 + 64);
    memset(buffer->data, 0xff, size);  // A value that the kernel leaves unwritten is NaN.
    if (i < arguments) read_exactly(buffer->data, size);
    buffers.push_back(buffer), sizes.push_back(size);
  }

  XLA_FFI_CallFrame frame{};
  frame.args.size = arguments, frame.args.args = buffers.data();
  frame.rets.size = results, frame.rets.rets = buffers.data() + arguments;
  if (reinterpret_cast<XLA_FFI_Handler*>(function)(&frame)) return 1;
  for (int i = arguments; i < arguments + results; ++i)
    fwrite(static_cast<XLA_FFI_Buffer*>(buffers[i])->data, 1, sizes[i], stdout);
}
