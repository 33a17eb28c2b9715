// NumPy arrays in and out, with their sizes checked.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include "bindings/gil.hpp"
#include "runtime/memory.hpp"

namespace eclqr {

namespace nb = nanobind;

template <class T>
using In = nb::ndarray<const T, nb::c_contig, nb::device::cpu>;
template <class T>
using InOut = nb::ndarray<T, nb::c_contig, nb::device::cpu>;
template <class T>
using Out = nb::ndarray<nb::numpy, T, nb::ndim<1>>;

inline void require(bool condition, const char* message) {
    if (!condition) throw nb::value_error(message);
}

template <class T>
Span<const T> span_of(const In<T>& array) {
    return {array.data(), array.data() + array.size()};
}

template <class Array>
auto* exactly(const Array& array, Count size) {
    require(Count(array.size()) == size, "an array has the wrong length");
    return array.data();
}

template <class T>
Out<T> to_numpy(std::vector<T> values) {
    values.reserve(1);  // an empty array needs an address too
    auto* owned = new std::vector<T>(std::move(values));
    const nb::capsule owner(owned, [](void* p) noexcept { delete static_cast<std::vector<T>*>(p); });
    return {owned->data(), {owned->size()}, owner};
}

// A new array whose numbers are not set. Python may be `shown` only its first ones.
template <class T>
Out<T> empty(Count size, Count shown = -1) {
    auto* owned = new Chunk(size * sizeof(T) + kSlackBytes);
    const nb::capsule owner(owned, [](void* p) noexcept { delete static_cast<Chunk*>(p); });
    return {reinterpret_cast<T*>(owned->data()), {std::size_t(shown < 0 ? size : shown)}, owner};
}

inline nb::tuple to_numpy(Csr matrix) {
    return nb::make_tuple(to_numpy(std::move(matrix.data)), to_numpy(std::move(matrix.indices)),
                          to_numpy(std::move(matrix.indptr)));
}

void bind_system(nb::module_& module);
void bind_factorization(nb::module_& module);

}  // namespace eclqr
