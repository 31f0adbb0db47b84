// XLA's foreign function interface, by its C header, which compiles far faster than the C++ one.
#pragma once
#include <exception>

#include "field.h"
#include "xla/ffi/api/c_api.h"

struct Buffer {
  const XLA_FFI_Buffer* buffer;
  Real* data() const { return static_cast<Real*>(buffer->data); }
  size_t size(int axis) const { return buffer->dims[axis]; }
  int rank() const { return buffer->rank; }
};

struct Call {
  const XLA_FFI_CallFrame* frame;
  Buffer argument(int i) const { return {static_cast<XLA_FFI_Buffer*>(frame->args.args[i])}; }
  Buffer result(int i) const { return {static_cast<XLA_FFI_Buffer*>(frame->rets.rets[i])}; }
};

inline XLA_FFI_Error* dispatch(XLA_FFI_CallFrame* frame, void (*run)(Call)) {
  XLA_FFI_Extension_Base* extension = frame->extension_start;
  if (extension && extension->type == XLA_FFI_Extension_Metadata) {
    XLA_FFI_Metadata* about = reinterpret_cast<XLA_FFI_Metadata_Extension*>(extension)->metadata;
    about->api_version = {XLA_FFI_Api_Version_STRUCT_SIZE, nullptr, XLA_FFI_API_MAJOR,
                          XLA_FFI_API_MINOR};
    about->traits = 0;
    return nullptr;
  }
  try {
    run({frame});
    return nullptr;
  } catch (const std::exception&) {
    XLA_FFI_Error_Create_Args error{XLA_FFI_Error_Create_Args_STRUCT_SIZE, nullptr,
                                    "the native kernel ran out of memory",
                                    XLA_FFI_Error_Code_RESOURCE_EXHAUSTED};
    return frame->api->XLA_FFI_Error_Create(&error);
  }
}

#define EXPORT extern "C" __attribute__((visibility("default")))
#define HANDLER(name)                                                                  \
  static void run_##name(Call call);                                                   \
  EXPORT XLA_FFI_Error* name(XLA_FFI_CallFrame* frame) { return dispatch(frame, run_##name); } \
  static void run_##name(Call call)
