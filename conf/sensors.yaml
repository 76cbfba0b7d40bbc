# Tables of inertial sensors. Headings such as left_foot_acc_x or imu_chest_gy are understood as they are.
acc_unit: null # the accelerometer's unit, m/s2, g or mg; needed unless the headings say, as in acc_x (g)
gyro_unit: null # the gyroscope's unit, rad/s, deg/s or mdeg/s
site: null # the place of a lone sensor or of a left and right pair: chest, waist, wrist, thigh, shank or foot
sites: {} # +sites.left_shank=NAME for a sensor's name in the headings, or its columns as =[X,Y,Z] or =[AX,AY,AZ,GX,GY,GZ]
