// The fields of a Python object whose arrays the core keeps using.
#pragma once

#include "bindings/arrays.hpp"

namespace eclqr {

template <class T>
T field(nb::handle owner, const char* name) {
    return nb::cast<T>(owner.attr(name));
}

inline Index length_of(nb::handle owner, const char* name) { return Index(nb::len(field<nb::object>(owner, name))); }

// Keeps arrays alive. They are not converted, so both sides see what the other writes.
class HeldArrays {
  public:
    template <class T>
    T* hold(nb::handle owner, const char* name, Count size) {
        arrays_.push_back(owner.attr(name));
        return exactly(nb::cast<InOut<T>>(arrays_.back(), false), size);
    }

  private:
    std::vector<nb::object> arrays_;
};

template <class T>
bool are_within(const T* values, Count count, Count least, Count end) {
    for (Count i = 0; i < count; ++i)
        if (values[i] < least || values[i] >= end) return false;
    return true;
}

}  // namespace eclqr
