// Just enough of CUDA to run kernels whose threads do not communicate on the host.

#include <math.h>
#include <string.h>

#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__

// The compiler fuses other products with sums, as CUDA does; through memory it cannot.
inline double __dmul_rn(double a, double b) { volatile double x = a * b; return x; }
inline float __fmul_rn(float a, float b) { volatile float x = a * b; return x; }

static thread_local struct { unsigned x; } threadIdx, blockIdx, blockDim;

// Three characters for each parameter: pointer or value, kind, and size in bytes.
template <class T> static void describe_one(char*& out) {
    using Item = std::remove_pointer_t<T>;
    *out++ = std::is_pointer_v<T> ? '*' : '=';
    *out++ = std::is_floating_point_v<Item> ? 'f' : 'i';
    *out++ = '0' + sizeof(Item);
}

template <class... T> static void describe(void (*)(T...), char* out) {
    (describe_one<T>(out), ...);
}

template <class... T, size_t... I>
static void call(void (*kernel)(T...), void** arguments, std::index_sequence<I...>) {
    kernel(*static_cast<T*>(arguments[I])...);
}

// Backwards, as a device promises no order.
template <class... T>
static void run(void (*kernel)(T...), unsigned blocks, unsigned threads, void** arguments) {
    blockDim.x = threads;
    for (blockIdx.x = blocks; blockIdx.x--;)
        for (threadIdx.x = threads; threadIdx.x--;)
            call(kernel, arguments, std::index_sequence_for<T...>());
}

#define EXPORT(kernel) \
    extern "C" void parameters(char* out) { describe(kernel, out); } \
    extern "C" void launch(unsigned blocks, unsigned threads, void** arguments) { \
        run(kernel, blocks, threads, arguments); \
    }
