// Memory for factors and scratch. Fresh pages cost as much as factorizing a small front, so chunks are recycled.
#pragma once

#include <cstddef>
#include <type_traits>
#include <utility>

#include "system/system.hpp"

namespace eclqr {

// Uninitialized memory on a cache-line boundary. It goes back to a pool of bounded size when dropped.
class Chunk {
  public:
    Chunk() = default;
    explicit Chunk(std::size_t least_bytes);
    Chunk(Chunk&& other) noexcept { *this = std::move(other); }
    Chunk& operator=(Chunk&& other) noexcept {
        std::swap(data_, other.data_);
        std::swap(bytes_, other.bytes_);
        return *this;
    }
    ~Chunk();

    char* data() const { return data_; }
    std::size_t bytes() const { return bytes_; }

  private:
    char* data_ = nullptr;
    std::size_t bytes_ = 0;
};

// Vector loops may read or write one vector past the end of an array, so every array is followed by this much room.
constexpr std::size_t kSlackBytes = 64;

// An array that only grows. Growing forgets its contents.
template <class T>
class Scratch {
  public:
    T* take(Count count) {
        const std::size_t bytes = count * sizeof(T) + kSlackBytes;
        if (bytes > chunk_.bytes()) {
            chunk_ = Chunk();
            chunk_ = Chunk(bytes);
        }
        return data();
    }
    T* data() const { return reinterpret_cast<T*>(chunk_.data()); }

  private:
    Chunk chunk_;
};

// Hands out arrays that live as long as the arena. Later factorizations share it for the fronts that they keep.
class Arena : public std::enable_shared_from_this<Arena> {
  public:
    // Numbers come from the bottom of a chunk, on vector boundaries, and indices from its top, packed.
    template <class T>
    T* take(Count count) {
        constexpr bool numbers = std::is_floating_point_v<T>;
        const std::size_t bytes = numbers ? (count * sizeof(T) + 63) & ~std::size_t{63} : count * sizeof(T);
        if (bytes + kSlackBytes > std::size_t(top_ - bottom_)) grow(bytes + kSlackBytes);
        used_ += bytes;
        return reinterpret_cast<T*>(numbers ? std::exchange(bottom_, bottom_ + bytes) : top_ -= bytes);
    }
    std::size_t used() const { return used_; }

  private:
    void grow(std::size_t bytes);

    std::vector<Chunk> chunks_;
    char *bottom_ = nullptr, *top_ = nullptr;
    std::size_t used_ = 0;
};

}  // namespace eclqr
