#pragma once
#define XV6_OWN_CODE
#include "target.h"
#include "user.h"

// A program's own function of the same name takes the place of ours.
#define REPLACEABLE __attribute__((weak))
