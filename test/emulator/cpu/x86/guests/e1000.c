#include "runtime/guest.h"

#include "../../../../net/driver.h"
